/* Answers with libselinux. A request is a list of fields that each end in NUL; a reply is one line.
 *
 *   open FILE                  ok, or refused
 *   lookup MODE PATH           the context, nothing if there is none, "gave up", or !errno
 *   best MODE N PATH LINK...   the same, for N names
 *   time-lookups N PATH...     nanoseconds to look them all up as regular files
 *   time-load FILE PATH        nanoseconds to load FILE and look PATH up
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <selinux/label.h>
#include <selinux/selinux.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

static int gave_up;

#ifdef WATCH_PCRE
/* When a pattern takes PCRE exponential time, libselinux answers as if no rule matched. */
int pcre2_match_8(void *code, void *path, size_t length, size_t start, unsigned options, void *data, void *context)
{
	enum { ERROR_MATCHLIMIT = -47 };
	static __typeof__(pcre2_match_8) *match;
	if (!match)
		match = dlsym(RTLD_NEXT, "pcre2_match_8");
	int status = match(code, path, length, start, options, data, context);
	gave_up |= status == ERROR_MATCHLIMIT;
	return status;
}
#endif

static char *field(void)
{
	char *text = NULL;
	size_t size = 0;
	if (getdelim(&text, &size, '\0', stdin) < 0)
		exit(0);
	return text;
}

static int number(void)
{
	char *text = field();
	int n = atoi(text);
	free(text);
	return n;
}

static char **fields(int n)
{
	char **list = calloc(n + 1, sizeof *list);
	for (int i = 0; i < n; i++)
		list[i] = field();
	return list;
}

static struct selabel_handle *load(const char *file)
{
	struct selinux_opt path = {SELABEL_OPT_PATH, file};
	return selabel_open(SELABEL_CTX_FILE, &path, 1);
}

static long long now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec * 1000000000LL + t.tv_nsec;
}

static void answer(int status, const char *context)
{
	if (gave_up)
		puts("gave up");
	else if (status == 0)
		puts(context);
	else if (errno == ENOENT)
		puts("");
	else
		printf("!%d\n", errno);
	gave_up = 0;
}

int main(void)
{
	struct selabel_handle *rules = NULL;
	for (;; fflush(stdout)) {
		char *request = field(), *context = NULL, **args = NULL;
		if (!strcmp(request, "open")) {
			if (rules)
				selabel_close(rules);
			args = fields(1);
			rules = load(args[0]);
			puts(rules ? "ok" : "refused");
		} else if (!strcmp(request, "lookup")) {
			int mode = number();
			args = fields(1);
			int status = selabel_lookup_raw(rules, &context, args[0], mode);
			answer(status, context);
		} else if (!strcmp(request, "best")) {
			int mode = number();
			args = fields(number());
			int status = selabel_lookup_best_match_raw(rules, &context, args[0], (const char **)args + 1, mode);
			answer(status, context);
		} else if (!strcmp(request, "time-lookups")) {
			args = fields(number());
			long long start = now();
			for (char **path = args, *found; *path; path++)
				if (selabel_lookup_raw(rules, &found, *path, S_IFREG) == 0)
					freecon(found);
			printf("%lld\n", now() - start);
		} else if (!strcmp(request, "time-load")) {
			args = fields(2);
			long long start = now();
			struct selabel_handle *fresh = load(args[0]);
			if (!fresh || selabel_lookup_raw(fresh, &context, args[1], S_IFREG) < 0)
				return 1;
			printf("%lld\n", now() - start);
			selabel_close(fresh);
		} else {
			return 2;
		}
		for (char **arg = args; *arg; arg++)
			free(*arg);
		free(args);
		free(request);
		freecon(context);
	}
}
