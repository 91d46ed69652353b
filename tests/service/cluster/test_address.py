"""One address, read alike by the job store and by Celery, against a real Redis with TLS, a password and a socket."""

import asyncio
import subprocess
from contextlib import closing
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import pytest

from service.jobs.store import StoreUnavailable
from service.settings import SettingError, Settings
from tests.support.servers import free_port

PASSWORD, QUOTED = "p@ss/w+rd%41", "p%40ss%2Fw%2Brd%2541"


@pytest.fixture(scope="module")
def site(new_redis):
    # Not under pytest's own directory, whose path may be too long for a socket.
    with TemporaryDirectory() as directory:
        key, certificate, socket, port = f"{directory}/key", f"{directory}/crt", f"{directory}/socket", free_port()
        subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
        command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate]
        subprocess.run([*command, *subject], check=True, capture_output=True)
        tls = {"tls_port": port, "tls_cert_file": certificate, "tls_key_file": key, "tls_auth_clients": "no"}
        with new_redis(unixsocket=socket, requirepass=PASSWORD, **tls) as redis:
            words = {"tls": port, "port": redis.port, "ca": certificate, "socket": socket, "password": QUOTED}
            yield SimpleNamespace(port=redis.port, url=lambda template: template.format(**words))


def databases_reached(site, template):
    """By the store, and by Celery."""
    import kombu.pools
    import redis

    from service.cluster.celery import Messenger
    from service.cluster.redis import RedisStore

    with closing(RedisStore(Settings(redis_url=site.url(template)))) as store:
        try:
            store.open()
        except StoreUnavailable as error:
            assert "certificate" in error.detail
    kombu.pools.reset()  # It would reuse the last case's connection, whatever the options.
    asyncio.run(Messenger(site.url(template)).announce("job"))
    reached = {"visolve:format": None, "visolve": None}
    for number in range(4):
        with redis.Redis("127.0.0.1", site.port, number, PASSWORD) as client:
            reached |= {key: number for key in reached if client.exists(key)}
            client.flushdb()
    return list(reached.values())


@pytest.mark.parametrize(
    ("template", "database"),
    [
        ("rediss://:{password}@127.0.0.1:{tls}/1", None),
        ("rediss://:{password}@127.0.0.1:{tls}/1?ssl_ca_certs={ca}", 1),
        ("rediss://:{password}@localhost:{tls}/1?ssl_ca_certs={ca}", None),
        ("rediss://:{password}@localhost:{tls}/1?ssl_ca_certs={ca}&ssl_check_hostname=false", 1),
        ("rediss://:{password}@127.0.0.1:{tls}?ssl_cert_reqs=CERT_NONE", 0),
        ("redis://127.0.0.1:{port}/1?db=2&password={password}&socket_timeout=3&socket_keepalive=yes", 2),
        ("redis://default:{password}@127.0.0.1:{port}/3", 3),
        ("unix://:{password}@{socket}?db=3&socket_timeout=3", 3),
    ],
)
def test_both_reach_the_same_database_or_neither_any(site, monkeypatch, template, database):
    monkeypatch.setenv("CELERY_BROKER_URL", f"redis://127.0.0.1:{free_port()}")
    assert databases_reached(site, template) == [database] * 2


def test_both_wait_as_long_as_the_address_says(site):
    from service.cluster.celery import Messenger
    from service.cluster.redis import RedisStore

    url = site.url("redis://:{password}@127.0.0.1:{port}?socket_timeout=3&socket_connect_timeout=0.5")
    with Messenger(url)._app.connection_for_write() as broker:
        for client in (RedisStore(Settings(redis_url=url))._redis, broker.default_channel.client):
            options = client.connection_pool.connection_kwargs
            assert (options["socket_timeout"], options["socket_connect_timeout"]) == (3, 0.5)


@pytest.mark.parametrize(
    "url",
    [
        "redis://:secret@127.0.0.1/0?ssl_cert_reqs=required",
        "redis://:secret@127.0.0.1/0?decode_responses=true",
        "redis://:secret@127.0.0.1/jobs",
        "redis://:secret@127.0.0.1/0?socket_timeout=soon",
        "redis://:secret/more@127.0.0.1/0",
        "rediss://:secret@127.0.0.1/0?ssl_ca_certs=/no/such/file",
        "amqp://:secret@127.0.0.1/0",
    ],
)
def test_what_they_would_read_differently_is_refused_without_the_password(site, url):
    from service.cluster.redis import RedisStore

    with pytest.raises(SettingError, match="VISOLVE_REDIS_URL") as caught:
        RedisStore(Settings(redis_url=url))
    assert "secret" not in str(caught.value)
