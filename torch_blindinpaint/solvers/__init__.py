"""Split Bregman on three back ends, and the one alternation loop."""
