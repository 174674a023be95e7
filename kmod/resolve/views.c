// SPDX-License-Identifier: GPL-2.0-only
#include "compat/compat.h"

#include <linux/uaccess.h>

#include <qufs/names.h>

#include "views.h"

void qufs_views_init(struct qufs_views *views)
{
	strscpy(views->words[QUFS_RAW_VIEW].name, QUFS_VIEW_RAW, sizeof(views->words[0].name));
	views->count = QUFS_RAW_VIEW + 1;
}

static u8 find_word(const struct qufs_views *views, unsigned int count, const char *word,
		    size_t length)
{
	for (unsigned int view = QUFS_RAW_VIEW; view < count; view++) {
		const char *known = views->words[view].name;

		if (strlen(known) == length && !memcmp(known, word, length))
			return view;
	}
	return QUFS_DEFAULT_VIEW;
}

int qufs_views_add(struct qufs_views *views, const struct qufs_view_word __user *words, u32 count)
{
	unsigned int total = views->count;

	if (count > ARRAY_SIZE(views->words))
		return -E2BIG;
	for (u32 i = 0; i < count; i++) {
		struct qufs_view_word word;
		size_t length;

		if (copy_from_user(&word, words + i, sizeof(word)))
			return -EFAULT;
		length = strnlen(word.name, sizeof(word.name));
		if (!length || length == sizeof(word.name) || strpbrk(word.name, "./"))
			return -EINVAL;
		if (find_word(views, total, word.name, length))
			continue;
		if (total == ARRAY_SIZE(views->words))
			return -E2BIG;
		views->words[total++] = word;
	}
	smp_store_release(&views->count, total);
	return 0;
}

static bool ends_with_suffix(const struct qstr *name, size_t end)
{
	return end >= QUFS_SUFFIX_LENGTH &&
	       !memcmp(name->name + end - QUFS_SUFFIX_LENGTH, QUFS_SUFFIX, QUFS_SUFFIX_LENGTH);
}

/* Where ".quFile" ends, if that is at the name's end or at its last dot; else 0. */
static size_t find_suffix_end(const struct qstr *name)
{
	size_t end = name->len;

	if (!ends_with_suffix(name, end))
		end = qufs_name_stem(name->name, name->len);
	return ends_with_suffix(name, end) ? end : 0;
}

bool qufs_views_may_name(const struct qstr *name)
{
	return find_suffix_end(name);
}

u8 qufs_views_parse(const struct qufs_views *views, const struct qstr *name, struct qstr *subject)
{
	const size_t end = find_suffix_end(name);

	if (!end)
		return QUFS_DEFAULT_VIEW;
	*subject = (struct qstr)QSTR_INIT(name->name, end - QUFS_SUFFIX_LENGTH);
	if (end == name->len)
		return QUFS_RAW_VIEW;
	return find_word(views, smp_load_acquire(&views->count), name->name + end + 1,
			 name->len - end - 1);
}
