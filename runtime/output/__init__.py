"""Tables, figures drawn from plain arrays, and files that are written safely."""
