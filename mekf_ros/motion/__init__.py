"""What a platform's velocity can do."""
