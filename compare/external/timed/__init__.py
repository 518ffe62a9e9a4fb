"""Histories against a model in continuous time: lists of events, and states seen at visits."""
