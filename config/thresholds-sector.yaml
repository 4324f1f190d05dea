# How both thresholds scale with n, for sector matrices.
# An entry's mean over its sd runs from 0.042 to 0.42, in steps of equal ratio.
name: thresholds-sector
ensemble: sector
alphas: [
  0.6496, 0.6693, 0.6881, 0.7062, 0.7233, 0.7397, 0.7552, 0.77, 0.784, 0.7973, 0.8098, 0.8217,
  0.8329, 0.8435, 0.8534, 0.8628, 0.8717, 0.88, 0.8879, 0.8952, 0.9021, 0.9086, 0.9147, 0.9204,
  0.9257, 0.9307, 0.9354, 0.9398, 0.9439, 0.9477, 0.9513, 0.9546,
]
sizes: [35, 50, 70, 100, 140, 200, 400]
samples: 10
exact_max_size: 0
estimate_max_size: 0
spa:
  tolerance: 1.0e-8
  max_iterations: 1500
