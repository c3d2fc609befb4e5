"""What Ethereum's nodes and their kin use: keystores, enodes and node records."""
