# The error of the plain and of the corrected estimate, and how often the error bar holds.
name: estimates
ensemble: sector
alphas: 21
sizes: [8, 12, 16, 20, 24]
samples: 200
