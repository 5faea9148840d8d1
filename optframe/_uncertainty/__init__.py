"""The uncertainty of an answer: its covariance, and profile-likelihood intervals."""
