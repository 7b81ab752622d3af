"""The estimators' asymptotic variances as formulas, for any set of regeneration states and any arithmetic."""
