"""`pfbattery mesh`: build a mesh from a shape or an image, convert one, or check one."""
