"""Alembic's entry point. shapedb calls it on open, inside a transaction of its own."""

from alembic import context

given = context.config.attributes
context.configure(connection=given["connection"], version_table=given["version_table"])
context.run_migrations()
