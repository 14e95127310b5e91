"""The work behind `fit_many`: a long frame's series, in chunks and on shared designs."""
