"""The parts that come with the package, one file or folder a part."""
