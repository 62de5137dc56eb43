"""A model divided for SAM: measurement blocks, which are fitted first, and the structural part."""
