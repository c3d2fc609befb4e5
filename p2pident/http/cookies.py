"""Cookies that are set during a handshake, by which a load balancer keeps it on one worker.

An HTTP library has chosen a request's cookies before the handshake begins, so it would miss these.
"""

from typing import Any

from p2pident.http.messages import Response


class HandshakeCookies:
    """The standard library decides which cookie goes where. It is imported at the first one."""

    _jar: Any = None

    def add(self, response: Response, url: object) -> None:
        if not (values := response.headers("set-cookie")):
            return
        from email.message import Message
        from http.cookiejar import CookieJar
        from types import SimpleNamespace
        from urllib.request import Request

        headers = Message()
        for value in values:
            headers["Set-Cookie"] = value
        if self._jar is None:
            self._jar = CookieJar()
        self._jar.extract_cookies(SimpleNamespace(info=lambda: headers), Request(str(url)))

    def for_url(self, url: object) -> dict[str, str]:
        """Each cookie as `name=value`, by its name."""
        if self._jar is None:
            return {}
        from urllib.request import Request

        self._jar.add_cookie_header(request := Request(str(url)))
        pairs = request.get_header("Cookie", "").split("; ")
        return {pair.partition("=")[0]: pair for pair in pairs if pair}
