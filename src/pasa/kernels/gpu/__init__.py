"""The layered race on a GPU, in Triton. Importing the modules here imports Triton."""
