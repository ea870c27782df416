from streamanova.views.terminal.screen import View


def view_of(estimates, alerts=(), heartbeat=None, connected=True, **more):
    return View("here", {e.hedge: e for e in estimates}, alerts, heartbeat, connected, **more)
