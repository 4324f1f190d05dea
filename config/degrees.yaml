# Eq. (1) for every degree M: 2 exactly, and 3 and 4 from sampled covers at n = 4 and 5.
name: degrees
ensemble: sector
alphas: [0, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7]
sizes: [4, 5, 10]
samples: 40
double_cover_max_size: 10
sampled_cover_max_size: 5
cover_samples: 400
