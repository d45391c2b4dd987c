"""What a fit leaves behind: its table, its material and its report."""
