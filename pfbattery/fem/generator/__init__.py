"""C for the box scheme, generated from UFL forms.

`signature` names the forms, `lowering` turns them into a `graph` of scalars, and `source` writes that as C.
`program` compiles it and points it at the arrays, with the geometry of `simplices`.
"""
