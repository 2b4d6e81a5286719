"""Where the service keeps things. SQLite and DynamoDB hold the same keys and the same bytes."""

from k9_cloud.settings import Settings
from k9_cloud.store.sqlite import SqliteTable
from k9_cloud.store.table import Table


def open_table(settings: Settings, create: bool = False) -> Table:
    if not settings.dynamodb_table:
        return SqliteTable(settings.data)
    from k9_cloud.store.dynamo import DynamoTable

    return DynamoTable(settings.dynamodb_table, settings.dynamodb_endpoint, create)
