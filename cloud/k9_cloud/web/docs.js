// The API reference, drawn from the OpenAPI document.

import { get } from "./api.js";
import { card, h, table } from "./dom.js";

const api = await get("/openapi.json");

function typeOf(schema = {}) {
  if (schema.$ref) return schema.$ref.split("/").at(-1);
  if (schema.anyOf) return schema.anyOf.map(typeOf).join(" or ");
  if (schema.enum) return schema.enum.join(" | ");
  return schema.type === "array" ? `list of ${typeOf(schema.items)}` : schema.type ?? "any";
}

const bodyOf = (part) => part?.content?.["application/json"]?.schema;
const fields = (rows) => rows.length > 0 && table(["Name", "Type", "Needed"], rows, ".words");

function operation(path, method, { description, summary, parameters = [], requestBody, responses }) {
  const [sent, returned] = [bodyOf(requestBody), bodyOf(responses[200] ?? responses[201])];
  return h("details", {},
    h("summary", {}, `${method.toUpperCase()} ${path}`),
    h("p", {}, description ?? summary),
    fields(parameters.map((p) => [`${p.name} (${p.in})`, typeOf(p.schema), p.required ? "yes" : ""])),
    sent && h("p", {}, `Takes ${typeOf(sent)}.`),
    returned && h("p", {}, `Returns ${typeOf(returned)}.`));
}

const all = Object.entries(api.paths).flatMap(([path, methods]) => Object.entries(methods).map((pair) => [path, ...pair]));
const schemas = Object.entries(api.components.schemas).map(([name, { description, properties = {}, required = [] }]) =>
  h("details", {}, h("summary", {}, name), description && h("p", {}, description),
    fields(Object.entries(properties).map(([key, schema]) => [key, typeOf(schema), required.includes(key) ? "yes" : ""]))));
document.querySelector("main").append(
  h("p", {}, api.info.description),
  ...[...new Set(all.map(([, , { tags }]) => tags[0]))].map((tag) =>
    card(tag, all.filter(([, , { tags }]) => tags[0] === tag).map((found) => operation(...found)))),
  card("schemas", schemas));
