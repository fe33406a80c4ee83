"""What every layer uses: errors, argument checks, size limits and types."""
