// For the type checker only. The service's types come from its OpenAPI document: `make lint` generates "openapi".
// A type that only the page has is a JSDoc typedef beside its code, unless nearly every file uses it.

type Routes = import("openapi").paths;

/** A path's parts, without its query. A parameter such as `{dog}` stands for any string. */
type Segments<Path> = Path extends `${infer Start}?${string}`
  ? Segments<Start>
  : Path extends `${infer First}/${infer Rest}`
    ? [...Segments<First>, ...Segments<Rest>]
    : [Path extends `{${string}}` ? string : Path];
type RouteOf<Path> = { [R in keyof Routes]: Segments<Path> extends Segments<R> ? Routes[R] : never }[keyof Routes];
type JsonOf<Responses> = Responses[keyof Responses & (200 | 201)] extends {
  content: { "application/json": infer Body };
}
  ? Body
  : never;
type ReplyOf<Method extends string, Route> =
  Route extends Record<Lowercase<Method>, { responses: infer Responses }> ? JsonOf<Responses> : never;
type OrUnknown<T> = [T] extends [never] ? unknown : T;

/** The JSON with which the service answers a request. It is unknown for a path that the service does not have. */
type Reply<Path, Method extends string = "GET"> = OrUnknown<ReplyOf<Method, RouteOf<Path>>>;
type ItemOf<Path> = Reply<Path> extends { items: (infer Item)[] } ? Item : unknown;

type Token = Reply<"/v1/session">;
type Channel = ItemOf<"/v1/channels">;
type ModelCard = ItemOf<"/v1/models">;
type ListedDog = ItemOf<"/v1/dogs">;
type Alert = ItemOf<"/v1/dogs/{dog}/alerts">;
type Drill = ItemOf<"/v1/dogs/{dog}/drills">;
type DrillDetails = NonNullable<Drill["details"]>;
type Effort = Reply<"/v1/dogs/{dog}/effort">;
type LogEntry = ItemOf<"/v1/dogs/{dog}/log">;
type LogPage = Reply<"/v1/dogs/{dog}/log">;
type Mark = ItemOf<"/v1/dogs/{dog}/marks">;
type Outline = Reply<"/v1/dogs/{dog}/track/outline">;
type Position = ItemOf<"/v1/dogs/{dog}/track">;
type Recovery = LogEntry["recoveries"][number];
type Series = Reply<"/v1/dogs/{dog}/series">;
type Trail = Reply<"/v1/dogs/{dog}/drills/{id}/trail">;
type Vitals = ItemOf<"/v1/dogs/{dog}/vitals">;

/** The data of each of the live stream's events, by the event's name. */
type StreamEvents = Required<Routes["/v1/live"]["get"]["responses"][200]["content"]["text/event-stream"]>;

type Place = Pick<Position, "lat" | "lon">;
type TimeRange = { from_ms: number; to_ms: number };
type TimeSpan = { start_ms: number; end_ms: number };

/** A dog as it was listed, with what the stream has said of it since. */
interface Dog extends ListedDog {
  alerts: Alert[];
  unseen: Alert[];
  harness_off_ms?: number | null;
  effort: Effort | null;
  cue?: StreamEvents["cue"];
  trace: Pick<Vitals, "t_ms" | "hr_bpm" | "emotion" | "by_radio">[];
  /** When the stream last gave these, by `performance.now()`. */
  updatedAt: { drill?: number; position?: number };
}

/** Listens to the events of live.js for as long as a screen is shown. */
type On = (event: string, listener: (detail: Dog) => void) => void;

/** What a screen is given. `signal` aborts when the screen is left, and `again` shows it anew. */
type ScreenContext = { on: On; signal: AbortSignal; again: () => Promise<void> };
type DogScreen = ScreenContext & { dog: Dog; id: string };

interface Navigator {
  audioSession?: { type: string };
  standalone?: boolean;
}

// The rest declares what checked scripts use of the unchecked ones, and of the base map's libraries.

type Child = Node | string | number | false | null | undefined | Child[];

declare module "*/dom.js" {
  type Submit = (values: Record<string, string>, form: HTMLFormElement) => unknown;
  export function h(selector: string, attributes?: object, ...children: Child[]): HTMLElement;
  export function put(element: Element, ...children: Child[]): void;
  export function setText(element: Element, text: string): void;
  export function toast(message: string): void;
  export function button(label: Child, action: (event: MouseEvent) => unknown, kind?: string): HTMLButtonElement;
  export function field(label: string, attributes: object): HTMLLabelElement;
  export function form(submitLabel: string, action: Submit, ...fields: Child[]): HTMLFormElement;
  export function card(title: Child, ...children: Child[]): HTMLElement;
  export function facts(pairs: Child[][]): HTMLElement;
  export function svg(tag: string, attributes?: object, ...children: Child[]): SVGElement;
  export function choice(label: string, attributes: object, options: string[][], chosen?: unknown): HTMLLabelElement;
  export function table(names: Child[], rows: Child[][], kind?: string): HTMLTableElement;
  export function bar(share: number): HTMLElement;
  export function stylesheet(href: string): Promise<unknown>;
  export function script(src: string): Promise<unknown>;
  export function applyTheme(theme?: string): void;
}

declare module "*/words.js" {
  type Signal = { signal?: string | null; no_beats?: boolean; source?: unknown } | null | undefined;
  export const MARKS: Record<string, string>;
  export const UNTRUSTED: Record<string, string>;
  export function signalOf(second: Signal, vitals?: Signal): [string, string?, string?] | undefined;
  export function sourceOf(vitals: Vitals | null): string;
  export function number(value: number | null | undefined, unit?: string, digits?: number): string;
  export function percent(share: number | null | undefined): string;
  export function capital(text: string): string;
  export function timeOfDay(ms: number): string;
  export function day(ms: number): string;
  export function ago(ms: number): string;
  export function duration(ms: number): string;
}

declare module "*/beats.js" {
  export function beatReview(base: string, range: TimeRange, mayEdit: boolean, signal: AbortSignal): Promise<Child>;
}

interface TileArchive {
  getHeader(): Promise<Record<"tileType" | "minZoom" | "maxZoom" | "minLat" | "minLon" | "maxLat" | "maxLon", number>>;
  getZxy(z: number, x: number, y: number, signal?: AbortSignal): Promise<{ data: ArrayBuffer } | undefined>;
}

declare const pmtiles: { PMTiles: new (url: string) => TileArchive };
declare const protomapsL: { leafletLayer(options: object): L.GridLayer };
