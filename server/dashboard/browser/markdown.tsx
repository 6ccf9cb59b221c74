import { marked } from "marked";
import { type ComponentChild, h, type JSX } from "preact";
import { useMemo } from "preact/hooks";

const KEPT = new Set(
  `b blockquote br code dd del details div dl dt em h1 h2 h3 h4 h5 h6 hr i ins kbd li ol p pre q s samp strong sub summary
   sup table tbody td tfoot th thead tr ul`.split(/\s+/),
);
const KEPT_ATTRIBUTES = ["align", "colspan", "rowspan", "start", "open"];
const DROPPED = new Set(["script", "style", "template", "svg", "math"]);

type Policies = { createPolicy(name: string, rules: HtmlPolicy): HtmlPolicy };
type HtmlPolicy = { createHTML(html: string): string };

const asItIs: HtmlPolicy = { createHTML: (html) => html };
const policy = (globalThis as { trustedTypes?: Policies }).trustedTypes?.createPolicy("summary", asItIs) ?? asItIs;

/**
 * A step's summary, which may hold HTML. That is parsed into a template, which runs and loads nothing, and only what is
 * listed here is built anew in the page.
 */
export function Markdown({ text }: { text: string }): JSX.Element {
  const content = useMemo(() => {
    try {
      const template = document.createElement("template");
      template.innerHTML = policy.createHTML(marked.parse(text, { async: false, breaks: true }));
      return childrenOf(template.content);
    } catch {
      // It is nested too deeply.
      return <pre>{text}</pre>;
    }
  }, [text]);
  return <div class="markdown">{content}</div>;
}

function childrenOf(node: Node): ComponentChild[] {
  return Array.from(node.childNodes, (child) => {
    if (child instanceof Element) return rebuilt(child);
    return child instanceof Text ? child.data : null;
  });
}

function rebuilt(element: Element): ComponentChild {
  const name = element.localName;
  if (DROPPED.has(name)) return null;
  if (name === "a") return link(element.getAttribute("href"), childrenOf(element));
  // Loading an image would tell its server who reads this.
  if (name === "img") return link(element.getAttribute("src"), [element.getAttribute("alt") || "image"]);
  if (name === "input") return element.hasAttribute("checked") ? "☑" : "☐";
  if (!KEPT.has(name)) return childrenOf(element);
  const kept = KEPT_ATTRIBUTES.filter((attribute) => element.hasAttribute(attribute));
  const attributes = kept.map((attribute) => [attribute, element.getAttribute(attribute) || true]);
  return h(name, Object.fromEntries(attributes), childrenOf(element));
}

function link(address: string | null, content: ComponentChild[]): ComponentChild {
  if (!address || !/^(https?:\/\/|mailto:)/i.test(address)) return content;
  return (
    <a href={address} target="_blank" rel="noopener noreferrer">
      {content}
    </a>
  );
}
