"""Results as text: columns go in, and TSV, CSV, JSON Lines, BED, GFF3 or FASTA comes out."""
