"""The steps of the trainers on a GMM system: trees, caches, weights and the model directory."""
