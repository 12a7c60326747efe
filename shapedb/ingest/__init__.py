"""The way in. This file imports nothing, so that workers, which need only `tasks`, start quickly."""
