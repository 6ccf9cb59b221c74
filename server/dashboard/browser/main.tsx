import { type JSX, render } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { pageEvents, post, useMutation } from "./api.ts";
import { FleetPage } from "./fleet.tsx";
import { Header } from "./header.tsx";
import { useAddress, useListener } from "./navigation.ts";
import { Empty, ErrorBanner } from "./parts.tsx";
import { ReposPage } from "./repos.tsx";
import { type Route, routeOf } from "./routes.ts";
import { RunPage } from "./run.tsx";
import { RunsPage } from "./runs.tsx";

function App(): JSX.Element {
  const address = useAddress();
  const route = routeOf(address);
  const main = useRef<HTMLElement>(null);
  const firstPath = useRef<string | undefined>(address.pathname);
  const [locked, setLocked] = useState(false);
  useEffect(() => pageEvents.addEventListener("locked", () => setLocked(true)), []);
  useListener("keydown", focusSearch);
  // After navigation the focused link is gone. Focus the content, so that keyboard users need not start at the top.
  useEffect(() => {
    if (address.pathname === firstPath.current) return;
    firstPath.current = undefined;
    scrollTo(0, 0);
    if (document.activeElement === document.body) main.current?.focus({ preventScroll: true });
  }, [address.pathname]);

  if (locked) return <SignIn />;
  return (
    <>
      <button type="button" class="skip" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <Header route={route} />
      <main ref={main} tabIndex={-1}>
        <Page route={route} />
      </main>
    </>
  );
}

function Page({ route }: { route: Route }): JSX.Element {
  switch (route.page) {
    case "repos":
      return <ReposPage />;
    case "runners":
      return <FleetPage />;
    case "runs":
      return <RunsPage key={route.repo} repo={route.repo} />;
    case "run":
      return <RunPage key={`${route.place.repo} ${route.place.id}`} place={route.place} job={route.job} />;
    case "missing":
      return <Empty icon="search" title="There is no such page" />;
  }
}

function SignIn(): JSX.Element {
  const { problem, attempt } = useMutation();
  const submit = (event: JSX.TargetedSubmitEvent<HTMLFormElement>): void => {
    event.preventDefault();
    const token = String(new FormData(event.currentTarget).get("token")).trim();
    void attempt(() => post("session", {}, { token }).then(() => location.reload()));
  };
  return (
    <form class="card sign-in fields" onSubmit={submit}>
      <h1>Sign in to Trunks</h1>
      <label>
        Token
        <input name="token" type="password" autocomplete="current-password" required />
        <small>The value of TRUNKS_UI_TOKEN, or the one in the address that trunks ui printed.</small>
      </label>
      <ErrorBanner text={problem} />
      <button type="submit" class="button primary">
        Sign in
      </button>
    </form>
  );
}

function focusSearch(event: KeyboardEvent): void {
  if (event.key !== "/" || (event.target instanceof Element && event.target.matches("input, select"))) return;
  event.preventDefault();
  document.querySelector<HTMLInputElement>("input[type=search]")?.select();
}

function tokenInAddress(): string | undefined {
  return /^#token=(.+)/.exec(location.hash)?.[1];
}

// A browser loads nothing for an address that differs only in its fragment, as that of a restarted dashboard does.
addEventListener("hashchange", () => tokenInAddress() && location.reload());
const token = tokenInAddress();
if (token) {
  history.replaceState(null, "", location.pathname + location.search);
  // If it is wrong, the page asks for one.
  await post("session", {}, { token }).catch(() => {});
}
render(<App />, document.body.appendChild(document.createElement("div")));
