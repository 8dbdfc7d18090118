"""Load profiles: constant, steps, arrays, road load and generated drive cycles."""
