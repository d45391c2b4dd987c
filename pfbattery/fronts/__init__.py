"""A sharp front's bookkeeping: nested layers along a radius, or a level set on any mesh."""
