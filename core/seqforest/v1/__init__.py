"""Generated from protos/seqforest/v1 by protos/generate.py. Do not edit."""
