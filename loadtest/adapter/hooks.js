/** @type {import('node:module').ResolveHook} */
export const resolve = (specifier, context, next) =>
  next(/^k6(\/http|\/metrics)?$/.test(specifier) ? new URL('./k6.js', import.meta.url).href : specifier, context);
