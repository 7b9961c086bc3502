"""How a model is sampled: NUTS, the papers' Gibbs samplers, and exact or adaptive draws."""
