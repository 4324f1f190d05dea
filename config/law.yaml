# The law of Z / Z_SPA: matrix by matrix at rank one, and in distribution at diagonal fixed points.
name: law
ensemble: sector
alphas: [0, 0.2, 0.4, 0.5, 0.6, 1]
sizes: [8, 12, 16, 20]
samples: 2000
law_max_size: 20
