"""The server's life: listen, load the kernels, report healthy, serve until told to stop.

It is a `grpc.aio` server, so an idle stream or a slow reader costs no thread, and health checks
never queue behind solves.
"""

import asyncio
import gc
import ipaddress
import math
import signal
import socket
import sys
import threading
from concurrent.futures import Future
from contextlib import AsyncExitStack, suppress

import grpc
import prometheus_client
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2

from multiassign.wire.channel import SERVICE_NAME
from multiassign_server.engine.warmup import compile_kernels
from multiassign_server.service.admission import Admission
from multiassign_server.service.arrivals import Arrivals
from multiassign_server.service.config import (
    STREAMS_PER_CONNECTION,
    WINDOW_BYTES,
    CannotStart,
    Config,
    is_unix_socket,
    join_address,
)
from multiassign_server.service.lanes import Lanes
from multiassign_server.service.logs import fields, log
from multiassign_server.service.metrics import Metrics
from multiassign_server.service.security import Guard
from multiassign_server.service.servicer import Servicer

# The longest that a worker in Python code keeps the event loop waiting; 5 ms by default.
_SWITCH_SECONDS = 0.0001
_FLUSH_SECONDS = 0.5
_RELOAD_SECONDS = 1.0
_REFLECTION_V1 = "grpc.reflection.v1.ServerReflection"


async def serve(config: Config) -> None:
    """Serve until SIGTERM or SIGINT."""
    this_task = asyncio.current_task()
    assert this_task is not None
    loop = asyncio.get_running_loop()
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        try:
            loop.add_signal_handler(signal_number, this_task.cancel)
        except NotImplementedError:  # Windows
            signal.signal(signal_number, lambda *_: loop.call_soon_threadsafe(this_task.cancel))
    guard = Guard(config.security)
    with suppress(AttributeError, NotImplementedError):  # Windows, where files are only polled
        loop.add_signal_handler(signal.SIGHUP, guard.reload)
    with suppress(asyncio.CancelledError):
        async with AsyncExitStack() as on_exit:
            await _start(config, guard, on_exit)
            while True:
                await asyncio.sleep(_RELOAD_SECONDS)
                guard.reload()


async def _start(config: Config, guard: Guard, on_exit: AsyncExitStack) -> None:
    lanes = Lanes(config.workers)
    on_exit.callback(lanes.close)
    admission = Admission(config.limits)
    metrics = _metrics(config, lanes, admission, guard)
    servicer = Servicer(config, lanes, admission, metrics, guard)
    arrivals = Arrivals(config.limits, admission, metrics)
    metrics.add_gauge("open_streams", "Solving calls now open", lambda: len(servicer.calls.open))
    metrics.add_gauge(
        "buffered_bytes",
        "Memory that streams hold",
        lambda: admission.buffered_bytes + arrivals.buffered_bytes,
    )
    health_servicer = health.aio.HealthServicer()

    async def report(status: int) -> None:
        for service in ("", SERVICE_NAME):
            await health_servicer.set(service, status)

    await report(health_pb2.HealthCheckResponse.NOT_SERVING)
    server = arrivals.server([servicer.handler()], _options(config))
    health_pb2_grpc.add_HealthServicer_to_server(health_servicer, server)
    _add_reflection(server)
    address = _listen(server, config, guard)
    metrics_address = _publish(metrics, config)
    await server.start()
    on_exit.push_async_callback(_stop, server, servicer, config.grace_seconds)
    on_exit.push_async_callback(health_servicer.enter_graceful_shutdown)
    # On stdout and not in the log, because programs that asked for port 0 read this line.
    print(f"listening on {address}, metrics on http://{metrics_address}/metrics", flush=True)
    warn_if_open(config)
    guard.warn_of_expiry()

    # Before the kernels too, since a caller that is refused slowly has no time to go elsewhere.
    sys.setswitchinterval(_SWITCH_SECONDS)
    # Walking Numba's objects would pause every caller for a tenth of a second.
    gc.freeze()
    await _load_kernels()
    gc.freeze()
    servicer.start()
    await report(health_pb2.HealthCheckResponse.SERVING)
    log.info("serving", extra=fields(address=address, workers=config.workers))


async def _stop(server: grpc.aio.Server, servicer: Servicer, grace_seconds: float) -> None:
    log.info("stopping", extra=fields(grace_seconds=grace_seconds))
    calls = servicer.drain()
    stopped = asyncio.ensure_future(server.stop(grace_seconds))
    if calls:
        await asyncio.wait(calls, timeout=grace_seconds)
    # What is left, such as a watch on our health, would never end by itself.
    await server.stop(_FLUSH_SECONDS)
    await stopped
    log.info("stopped")


def _add_reflection(server: grpc.aio.Server) -> None:
    """grpcio has only the version v1alpha, whose messages are the same on the wire as v1's."""
    services = [SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME]
    reflection.enable_server_reflection(services, server)
    method = grpc.stream_stream_rpc_method_handler(
        reflection.aio.ReflectionServicer(services).ServerReflectionInfo,
        reflection_pb2.ServerReflectionRequest.FromString,
        reflection_pb2.ServerReflectionResponse.SerializeToString,
    )
    handler = grpc.method_handlers_generic_handler(_REFLECTION_V1, {"ServerReflectionInfo": method})
    server.add_generic_rpc_handlers([handler])


def warn_if_open(config: Config) -> None:
    if config.security.certificate or config.security.tokens or is_unix_socket(config.host):
        return
    try:
        is_local = ipaddress.ip_address(config.host.strip("[]")).is_loopback
    except ValueError:
        is_local = config.host == "localhost"
    if not is_local:
        message = "listening beyond loopback with neither TLS nor a token: anyone there may call"
        log.warning(message, extra=fields(host=config.host))


def _metrics(config: Config, lanes: Lanes, admission: Admission, guard: Guard) -> Metrics:
    metrics, limits = Metrics(guard.reloads), config.limits
    gauge = metrics.add_gauge
    gauge("workers", "Worker threads in each lane", lambda: config.workers)
    gauge("busy_workers", "Threads solving now", lambda: lanes.busy)
    gauge("queue_depth", "Problems waiting for a worker", lambda: lanes.waiting)
    gauge("admitted_problems", "Problems in progress", lambda: admission.problems)
    gauge("admitted_bytes", "Memory set aside for them", lambda: admission.bytes)
    gauge("max_problems", "The most problems admitted at once", lambda: limits.problems)
    gauge("max_memory_bytes", "The most memory set aside at once", lambda: limits.memory_bytes)
    gauge("certificate_expiry_timestamp_seconds", "When TLS will fail", lambda: guard.expires)
    return metrics


def _options(config: Config) -> list[tuple[str, int]]:
    options = [
        ("grpc.max_receive_message_length", config.limits.longest_message),
        ("grpc.max_concurrent_streams", STREAMS_PER_CONNECTION),
        # Otherwise a stream that was right to start is refused while the last is still being freed.
        ("grpc.http.overload_protection", 0),
        # The probe would widen every stream's window to megabytes. A read widens it as it needs.
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", WINDOW_BYTES),
        # Otherwise a second server would silently share the port.
        ("grpc.so_reuseport", 0),
        # A caller that vanished must not keep what was admitted for it.
        ("grpc.keepalive_time_ms", 30_000),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.min_ping_interval_without_data_ms", 1000),
    ]
    if config.connection_seconds:
        # Clients look a name up again only when they reconnect. Open streams are left to finish.
        options.append(("grpc.max_connection_age_ms", math.ceil(config.connection_seconds * 1e3)))
    return options


def _listen(server: grpc.aio.Server, config: Config, guard: Guard) -> str:
    wanted, credentials = join_address(config.host, config.port), guard.credentials()
    if wanted.startswith("unix:") and _is_listened_on(wanted.removeprefix("unix:")):
        raise CannotStart(f"cannot listen on {wanted}: another server does. Choose another --host")
    if credentials is not None:
        with suppress(RuntimeError):
            return join_address(config.host, server.add_secure_port(wanted, credentials))
    try:
        port = server.add_insecure_port(wanted)
    except RuntimeError:
        raise _cannot_listen(wanted, "--port") from None
    # gRPC reports a bad key just as it does a port in use. The server is never started.
    if credentials is not None:
        raise CannotStart("a TLS file is damaged, or --tls-key is not the key of --tls-cert")
    return join_address(config.host, port)


def _is_listened_on(path: str) -> bool:
    """gRPC replaces a socket's file even if a live server owns it."""
    with socket.socket(socket.AF_UNIX) as probe, suppress(OSError):
        probe.settimeout(_FLUSH_SECONDS)
        probe.connect(path.removeprefix("//"))
        return True
    return False


def _publish(metrics: Metrics, config: Config) -> str:
    """Serve the metrics from a thread that lasts as long as the process."""
    registry = prometheus_client.CollectorRegistry()
    registry.register(metrics)
    prometheus_client.ProcessCollector(registry=registry)
    host = Config.host if is_unix_socket(config.host) else config.host
    try:
        http_server, _ = prometheus_client.start_http_server(
            config.metrics_port, host.strip("[]"), registry
        )
    except OSError:
        raise _cannot_listen(join_address(host, config.metrics_port), "--metrics-port") from None
    return join_address(host, http_server.server_port)


def _cannot_listen(address: str, flag: str) -> CannotStart:
    if is_unix_socket(address):
        return CannotStart(
            f"cannot listen on {address}: its folder is missing or not writable, or the path is "
            "taken or too long. Choose another --host"
        )
    return CannotStart(
        f"cannot listen on {address}: the port is in use or not allowed, or the host is not "
        f"this machine's. Choose another {flag} or --host"
    )


async def _load_kernels() -> None:
    loaded: Future[None] = Future()
    loaded.set_running_or_notify_cancel()

    def load() -> None:
        try:
            compile_kernels(lambda: log.info("compiling the kernels; later starts are quick"))
        except Exception as error:
            loaded.set_exception(error)
        else:
            loaded.set_result(None)

    # A daemon and not a worker, so that a signal need not wait for the compiler.
    threading.Thread(target=load, name="multiassign-compiler", daemon=True).start()
    await asyncio.wrap_future(loaded)
