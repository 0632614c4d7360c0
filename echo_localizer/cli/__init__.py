"""The echo-localizer command."""
