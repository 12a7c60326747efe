"""The routes of the JSON API, a module for each job. A route's docstring is its description in the schema.

A module's `reading` routes are open to every client. `api.create_app` puts its `writing` routes behind `--writable`.
"""
