/** The worker that does nothing. */
