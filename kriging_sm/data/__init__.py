"""From pandas to arrays."""
