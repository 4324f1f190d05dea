# How both thresholds scale with n, for complex Gaussian matrices with a shifted mean.
# An entry's mean over its sd runs from 0.042 to 0.42, in steps of equal ratio.
name: thresholds-gaussian
ensemble: complex_gaussian
means: [
  0.042, 0.0452, 0.0487, 0.0525, 0.0565, 0.0609, 0.0656, 0.0706, 0.0761, 0.082, 0.0883, 0.0951,
  0.102, 0.11, 0.119, 0.128, 0.138, 0.148, 0.16, 0.172, 0.186, 0.2, 0.215, 0.232, 0.25, 0.269, 0.29,
  0.312, 0.336, 0.362, 0.39, 0.42,
]
sizes: [35, 50, 70, 100, 140, 200, 400]
samples: 10
exact_max_size: 0
estimate_max_size: 0
spa:
  tolerance: 1.0e-8
  max_iterations: 1500
