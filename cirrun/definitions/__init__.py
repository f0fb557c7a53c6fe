"""What schemes, rules and quantities share, and all handling of users' code.

`definition` and `constants` say what one declares and receives, `registry` finds it by name, and
`plugins` loads it from a file. At the start of a run `fingerprint` hashes a user's definition, and
`compiling` compiles a private copy of it, which `copies` makes. Both follow the names that
`references` finds in its bytecode, as far as the libraries that `modules` recognises.
"""
