"""Scripts that measure the package; the tests borrow their readers."""
