"""Keys inside JSON, YAML and files of variables, by one reader for all programs."""
