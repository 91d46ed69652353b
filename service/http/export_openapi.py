"""`python -m service.http.export_openapi > openapi/openapi.json` renews the committed OpenAPI document."""

import json

from service.http.app import create_app
from service.settings import Settings

if __name__ == "__main__":
    print(json.dumps(create_app(Settings()).openapi(), indent=1))
