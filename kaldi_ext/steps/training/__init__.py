"""The steps of the trainers: trees, caches, networks, weights and the model directory."""
