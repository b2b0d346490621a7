;; Works on addresses in a shared memory that it is given, and keeps nothing of its own there.
(module
  (import "env" "memory" (memory 1 65536 shared))

  ;; Writes the negative of each of `length` bytes at `from` to `to`, sixteen at a time and then the rest.
  (func (export "invert") (param $from i32) (param $to i32) (param $length i32)
    (local $at i32)
    (block $few
      (loop $sixteen
        (br_if $few (i32.lt_u (i32.sub (local.get $length) (local.get $at)) (i32.const 16)))
        (v128.store (i32.add (local.get $to) (local.get $at))
          (v128.not (v128.load (i32.add (local.get $from) (local.get $at)))))
        (local.set $at (i32.add (local.get $at) (i32.const 16)))
        (br $sixteen)))
    (block $done
      (loop $one
        (br_if $done (i32.eq (local.get $at) (local.get $length)))
        (i32.store8 (i32.add (local.get $to) (local.get $at))
          (i32.xor (i32.load8_u (i32.add (local.get $from) (local.get $at))) (i32.const 255)))
        (local.set $at (i32.add (local.get $at) (i32.const 1)))
        (br $one)))))
