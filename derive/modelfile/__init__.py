"""The model file, and the model that it describes. With the CLI, the only part of `derive` that uses `runtime`."""
