#!/usr/bin/env python3
"""Logs in to a session and sends one item. It needs only Python and the openssl command.

usage: session.py KEY_NAME PRIVATE_KEY_FILE URL [URL...]

Each step goes to the next URL, as it might behind a load balancer.
"""
import base64, hashlib, hmac, itertools, json, secrets, subprocess, sys, urllib.request

name, key_file, *urls = sys.argv[1:]
nodes, nonces = itertools.cycle(urls), itertools.count(1)


def post(path, body, headers):
    with urllib.request.urlopen(urllib.request.Request(next(nodes) + path, body, headers, method="POST")) as reply:
        return reply.read()


def call(step, **fields):
    return json.loads(post("/session/login/" + step, json.dumps(fields).encode(), {"Content-Type": "application/json"}))


def number(text):
    return int.from_bytes(base64.b64decode(text), "big", signed=True)


def java_bytes(n):
    return n.to_bytes(n.bit_length() // 8 + 1, "big")


def b64(data):
    return base64.b64encode(data).decode()


attempt = call("attempt", api_key_id=name)
session, modulus, exponent = attempt["session_id"], number(attempt["dh_modulus"]), secrets.randbits(512)
proof = subprocess.check_output(["openssl", "dgst", "-sha256", "-sign", key_file], input=base64.b64decode(attempt["challenge"]))
half = pow(number(attempt["dh_base"]), exponent, modulus)
confirmed = call("confirm", session_id=session, signature=b64(proof), dh_key=b64(java_bytes(half)))
secret = java_bytes(pow(number(confirmed["dh_key"]), exponent, modulus))


def signed(path, query="", body=b""):
    """query is sorted already, and its names are in lower case."""
    nonce = next(nonces)
    payload = f"POST{path}{query}X-Deltix-Nonce={nonce}&X-Deltix-Session-Id={session}".encode() + body
    signature = b64(hmac.digest(secret, payload, hashlib.sha384))
    headers = {"X-Deltix-Session-Id": session, "X-Deltix-Nonce": str(nonce), "X-Deltix-Signature": signature}
    return post(f"{path}?{query}", body, headers)


print(signed("/datafeed", "feed=EVENTS", b"hello").decode(), end="")
signed("/session/login/keepalive")
signed("/session/login/logout")
