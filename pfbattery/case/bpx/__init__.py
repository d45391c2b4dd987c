"""The Battery Parameter eXchange format, in its 0.x and 1.x layouts."""
