"""The edge-based model where stays have any law: its figures by Laplace transforms, and its curves."""
