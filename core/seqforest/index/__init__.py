"""The on-disk format: manifest, checksummed files, packed text and trees."""
