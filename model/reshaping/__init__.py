"""Models taken on to older ages, or cut into shorter steps."""
