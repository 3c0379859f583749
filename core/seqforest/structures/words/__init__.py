"""The ACGT-Words tree of Chang, Yeh, Chen and Hu. See docs/acgt-words.md."""
