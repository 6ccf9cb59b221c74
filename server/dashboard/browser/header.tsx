import type { JSX } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { useAnswer } from "./api.ts";
import { Icon } from "./icons.tsx";
import { ariaCurrent } from "./parts.tsx";
import { type Route, repoPath } from "./routes.ts";

export function Header({ route }: { route: Route }): JSX.Element {
  const storage = useAnswer("storage", {}).answer;
  const repo = route.page === "runs" ? route.repo : route.page === "run" ? route.place.repo : undefined;
  return (
    <header class="top">
      <a class="brand" href="/">
        <img src="/icon.svg" alt="" width="28" height="28" />
        Trunks
      </a>
      <nav class="crumbs" aria-label="Place">
        <a class="clip muted" href="/">
          {storage?.label}
        </a>
        {repo && (
          <a class="clip" href={repoPath(repo)}>
            {repo}
          </a>
        )}
      </nav>
      <nav class="tabs" aria-label="Sections">
        <a href="/" aria-current={ariaCurrent(route.page !== "runners")}>
          <Icon name="repo" />
          Repos
        </a>
        <a href="/runners" aria-current={ariaCurrent(route.page === "runners")}>
          <Icon name="runner" />
          Runners
        </a>
      </nav>
      <ThemeButton />
    </header>
  );
}

/** Toggles the theme. Choosing the same theme as the system's goes back to following the system. */
function ThemeButton(): JSX.Element {
  const [chosen, setChosen] = useState(localStorage.getItem("theme") ?? "");
  useLayoutEffect(() => {
    document.documentElement.style.colorScheme = chosen;
    localStorage.setItem("theme", chosen);
  }, [chosen]);
  const toggle = (): void => {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    const other = (chosen || system) === "dark" ? "light" : "dark";
    setChosen(other === system ? "" : other);
  };
  return (
    <button type="button" class="button square" title="Switch between light and dark" onClick={toggle}>
      <Icon name="theme" />
    </button>
  );
}
